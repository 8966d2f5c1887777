package ldaspark;

import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.nio.charset.StandardCharsets;
import java.security.PrivilegedAction;
import java.security.SecureRandom;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.deploy.SparkHadoopUtil;
import org.apache.spark.sql.api.java.UDF0;
import org.apache.spark.util.TaskCompletionListener;

/**
 * Lets a task's Python worker read files through Hadoop, as the user that Spark reads them as.
 *
 * <p>The function opens a port on loopback until its task ends, and gives the ticket: a random
 * number whose low 16 bits are that port. file_server.py is the client, and has the protocol. After
 * a change, run {@code python -m scripts.helper_jar}.
 */
public class FileServer implements UDF0<Long> {
    private static final long serialVersionUID = 1;
    private static final int PIECE_BYTES = 1 << 20;
    private static final int TICKET_MILLISECONDS = 60_000;
    private static Configuration executorSettings;

    // Each task has its own copy of this object.
    private transient Long ticket;
    private transient Set<AutoCloseable> open;
    private transient Map<String, FileSystem> systems;

    @Override
    public Long call() throws IOException {
        if (ticket == null) {
            ServerSocket server = new ServerSocket(0, 0, InetAddress.getByName("127.0.0.1"));
            open = ConcurrentHashMap.newKeySet();
            open.add(server);
            systems = new HashMap<>();
            TaskCompletionListener closer = task -> open.forEach(this::close);
            TaskContext.get().addTaskCompletionListener(closer);
            ticket = new SecureRandom().nextLong() << 16 | server.getLocalPort();
            UserGroupInformation user = UserGroupInformation.getCurrentUser();
            startThread(user, () -> accept(server, user));
        }
        return ticket;
    }

    private void accept(ServerSocket server, UserGroupInformation user) {
        try {
            while (true) {
                Socket socket = server.accept();
                open.add(socket);
                startThread(user, () -> serve(socket));
            }
        } catch (IOException taskEnded) {
            close(server);
        }
    }

    private void serve(Socket socket) {
        try {
            socket.setTcpNoDelay(true);
            socket.setSoTimeout(TICKET_MILLISECONDS);
            DataInputStream in = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
            if (in.readLong() == ticket) {
                socket.setSoTimeout(0);
                answer(in, new DataOutputStream(new BufferedOutputStream(socket.getOutputStream())));
            }
        } catch (IOException workerLeft) {
            // Nobody is there to be told.
        } finally {
            close(socket);
        }
    }

    private void answer(DataInputStream in, DataOutputStream out) throws IOException {
        try {
            Configuration settings = readSettings(in);
            Path path = new Path(readText(in));
            int request = in.readByte();
            FileSystem system = systemOf(path, settings);
            if (request == 'Q') {
                writeText(out, system.makeQualified(path).toString());
            } else if (request == 'S') {
                writeStatuses(out, system.getFileStatus(path));
            } else if (request == 'L') {
                writeStatuses(out, system.listStatus(path));
            } else {
                try (FSDataInputStream file = system.open(path)) {
                    writeRanges(file, in, out);
                }
            }
        } catch (Exception | LinkageError failure) {
            byte[] text = failure.toString().getBytes(StandardCharsets.UTF_8);
            out.writeInt(-text.length);
            out.write(text);
        }
        out.flush();
    }

    /** One that Hadoop does not cache is this task's to close. */
    private synchronized FileSystem systemOf(Path path, Configuration settings) throws IOException {
        String root = path.toUri().getScheme() + "://" + path.toUri().getAuthority();
        if (!systems.containsKey(root)) {
            FileSystem system = path.getFileSystem(settings);
            systems.put(root, system);
            if (settings.getBoolean("fs." + system.getUri().getScheme() + ".impl.disable.cache", false)) {
                open.add(system);
            }
        }
        return systems.get(root);
    }

    /** Until the worker hangs up. */
    private static void writeRanges(FSDataInputStream file, DataInputStream in, DataOutputStream out)
            throws IOException {
        byte[] piece = new byte[PIECE_BYTES];
        while (true) {
            file.seek(in.readLong());
            long left = in.readLong();
            while (left > 0) {
                int size = (int) Math.min(left, PIECE_BYTES);
                file.readFully(piece, 0, size);
                out.writeInt(size);
                out.write(piece, 0, size);
                left -= size;
            }
            out.flush();
        }
    }

    private static void writeStatuses(DataOutputStream out, FileStatus... statuses)
            throws IOException {
        StringBuilder text = new StringBuilder();
        for (FileStatus status : statuses) {
            text.append(status.isDirectory() ? -1 : status.getLen()).append(' ');
            text.append(status.getModificationTime()).append(' ');
            text.append(status.getPath().getName()).append('\0');
        }
        writeText(out, text.toString());
    }

    private static void writeText(DataOutputStream out, String text) throws IOException {
        byte[] bytes = text.getBytes(StandardCharsets.UTF_8);
        out.writeInt(bytes.length);
        out.write(bytes);
    }

    /** The session's settings come from the worker, since a plan would show their secrets. */
    private static Configuration readSettings(DataInputStream in) throws IOException {
        Configuration settings = new Configuration(executorSettings());
        settings.setClassLoader(Thread.currentThread().getContextClassLoader());
        for (int left = in.readInt(); left > 0; left--) {
            settings.set(readText(in), readText(in));
        }
        return settings;
    }

    private static synchronized Configuration executorSettings() {
        if (executorSettings == null) {
            executorSettings = SparkHadoopUtil.get().newConfiguration(SparkEnv.get().conf());
        }
        return executorSettings;
    }

    private static String readText(DataInputStream in) throws IOException {
        byte[] bytes = new byte[in.readInt()];
        in.readFully(bytes);
        return new String(bytes, StandardCharsets.UTF_8);
    }

    private static void startThread(UserGroupInformation user, Runnable work) {
        PrivilegedAction<Void> action = () -> {
            work.run();
            return null;
        };
        Thread thread = new Thread(() -> user.doAs(action), "ldaspark file server");
        thread.setDaemon(true);
        thread.start();
    }

    private void close(AutoCloseable resource) {
        open.remove(resource);
        try {
            resource.close();
        } catch (Exception closed) {
            // It holds nothing that could be lost.
        }
    }
}
